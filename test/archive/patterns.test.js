import test from 'ava';
import { excluder } from '../../dist/archive/patterns.js';
import { matchesPattern } from '../../dist/shared/text/wildcards.js';

const MATCHES = [
  ['a*c', 'a/b/c'],
  ['[!a-c]?', 'd\u{1f4fc}'],
  ['\\*[]x]', '*]'],
  ['[[:digit:]]', '7'],
  ['a[', 'a['],
];

for (const [pattern, text] of MATCHES) {
  test(`${pattern} matches ${text}, as in the shell`, (t) => {
    t.true(matchesPattern(pattern, text));
  });
}

test('a pattern of many stars does not backtrack without end', (t) => {
  const pattern = `${'*a'.repeat(50)}b`;
  t.false(matchesPattern(pattern, 'a'.repeat(2000)));
  t.true(matchesPattern(pattern, `${'a'.repeat(2000)}b`));
});

const EXCLUSIONS = [
  ['x/b/c', true],
  ['x/ab', false],
  ['b', true],
  ['x/y.o', true],
  ['/b/', true],
];

for (const [name, excluded] of EXCLUSIONS) {
  test(`excluding b and *.o ${excluded ? 'leaves out' : 'keeps'} ${name}`, (t) => {
    const isExcluded = excluder(['b', '*.o']);
    t.is(isExcluded(name), excluded);
  });
}
