import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const mayImport = {
  shared: [],
  protocol: ['shared'],
  devices: ['shared'],
  server: ['shared', 'protocol', 'devices'],
  client: ['shared', 'protocol', 'devices'],
  archive: ['shared', 'client'],
  docker: ['shared', 'client', 'server'],
  cli: ['shared', 'protocol', 'devices', 'server', 'client', 'archive', 'docker'],
};

function importRule([folder, allowed]) {
  const banned = Object.keys(mayImport).filter((other) => other !== folder && !allowed.includes(other));
  const message = `${folder}/ may import only: ${allowed.join(', ') || 'itself'}. See docs/architecture.md.`;
  const patterns = banned.map((other) => ({ regex: `^(\\.\\./)+${other}/`, message }));
  if (folder === 'protocol') patterns.push({ regex: '^node:', message: 'The codec does no I/O.' });
  const lazyImports = banned.map((other) => ({
    selector: `ImportExpression[source.value=/^(\\.\\.\\u002F)+${other}\\u002F/]`,
    message,
  }));
  return {
    files: [`${folder}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns }], 'no-restricted-syntax': ['error', ...lazyImports] },
  };
}

export default defineConfig(
  { ignores: ['dist/'] },
  js.configs.recommended,
  { files: ['**/*.js', 'bin/tapewire*'], languageOptions: { globals: globals.node } },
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
  Object.entries(mayImport).map(importRule),
);
