import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** The table of docs/architecture.md. */
const MAY_IMPORT = {
  shared: [],
  protocol: ['shared'],
  devices: ['shared'],
  session: ['shared', 'protocol'],
  server: ['shared', 'protocol', 'devices', 'session'],
  client: ['shared', 'protocol', 'devices', 'session'],
  archive: ['shared', 'client'],
  backup: ['shared', 'client', 'archive'],
  testing: ['shared', 'client', 'server'],
  docker: ['shared'],
  cli: ['shared', 'protocol', 'devices', 'session', 'server', 'client', 'archive', 'backup', 'testing', 'docker'],
  packaging: ['shared', 'cli'],
};

/** The folders of backup/. Each may import only those before it. */
const BACKUP_ORDER = [
  'names',
  'keys',
  'records',
  'frames',
  'formats',
  'catalog',
  'plan',
  'tree',
  'hosts',
  'sources',
  'tapes',
  'rotation',
  'storing',
  'restoring',
  'finding',
  'checking',
  'copying',
  'status',
  'starting',
  'running',
];

/** What the core rules below let through. */
const CROWDED_STATEMENTS = [
  {
    selector: ':matches(AssignmentExpression, UpdateExpression):not(ExpressionStatement > *, ForStatement > .update)',
    message: 'Change a variable in a statement of its own.',
  },
  {
    selector: 'VariableDeclarator[id.type="ArrayPattern"][init.type="ArrayExpression"]',
    message: 'Declare each variable on its own.',
  },
  {
    selector: 'AssignmentExpression[left.type="ArrayPattern"][right.type="ArrayExpression"]',
    message: 'Assign each variable on its own.',
  },
  {
    selector: 'ReturnStatement > UnaryExpression[operator="void"]',
    message: 'Make the call, then return.',
  },
];

/** Holds static and lazy imports alike to a list of `{ regex, message }`. */
function forbiddenImports(folder, patterns) {
  const lazyImports = patterns.map(({ regex, message }) => ({
    selector: `ImportExpression[source.value=/${regex.replaceAll('/', '\\u002F')}/]`,
    message,
  }));
  return {
    files: [`${folder}/**/*.ts`],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-syntax': ['error', ...CROWDED_STATEMENTS, ...lazyImports],
    },
  };
}

function layerPatterns(folder, allowed) {
  const others = Object.keys(MAY_IMPORT).filter((other) => other !== folder && !allowed.includes(other));
  const message = `${folder}/ may import only: ${allowed.join(', ') || 'itself'}. See docs/architecture.md.`;
  // The package's entry points would lead round the table.
  const patterns = [{ regex: '^tapewire(/|$)', message }];
  for (const path of [...others.map((other) => `${other}/`), 'index\\.js$']) {
    patterns.push({ regex: `^(\\.\\./)+${path}`, message });
  }
  if (folder === 'protocol') patterns.push({ regex: '^node:', message: 'The rmt codec does no I/O.' });
  return patterns;
}

function layerRule([folder, allowed]) {
  return forbiddenImports(folder, layerPatterns(folder, allowed));
}

/** A later rule replaces an earlier one, so this repeats that of backup/ itself. */
function backupOrderRule(folder, index) {
  const allowed = [...BACKUP_ORDER.slice(0, index + 1), '\\.\\.'].join('|');
  const message = `The folders of backup/ may import only earlier ones: ${BACKUP_ORDER.join(', ')}.`;
  const later = { regex: `^\\.\\./(?!(${allowed})/)`, message };
  return forbiddenImports(`backup/${folder}`, [...layerPatterns('backup', MAY_IMPORT.backup), later]);
}

const tarCodecRule = forbiddenImports('archive/tar', [
  {
    regex: '^(?!\\./|\\.\\./\\.\\./shared/|node:(buffer|crypto|timers/promises)$)',
    message: 'The tar codec works on plain bytes. It may import only itself and shared/.',
  },
]);

export default defineConfig(
  { ignores: ['dist/', 'coverage/', 'packages/'] },
  js.configs.recommended,
  {
    linterOptions: { noInlineConfig: true },
    rules: {
      complexity: ['error', 15],
      curly: ['error', 'multi-line'],
      'no-cond-assign': ['error', 'always'],
      'no-multi-assign': 'error',
      'no-nested-ternary': 'error',
      'no-restricted-syntax': ['error', ...CROWDED_STATEMENTS],
      'no-return-assign': ['error', 'always'],
      'no-sequences': ['error', { allowInParentheses: false }],
    },
  },
  { files: ['**/*.js', '**/*.cjs', 'bin/tapewire*'], languageOptions: { globals: globals.node } },
  { files: ['bin/tapewire*'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['server/web/page/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // Devices share one asynchronous interface, though some of them answer at once.
      '@typescript-eslint/require-await': 'off',
    },
  },
  Object.entries(MAY_IMPORT).map(layerRule),
  BACKUP_ORDER.map(backupOrderRule),
  tarCodecRule,
);
