import test from 'ava';
import { findProgram } from '../../dist/shared/system/programs.js';
import './folders.js';

/** `test.serial`, or a stand-in that skips and says why. In CI a skip is a failure. */
export function testUnless(reasonToSkip) {
  if (!reasonToSkip) return test.serial;
  if (process.env.CI) return (title) => test(title, (t) => t.fail(reasonToSkip));
  return (title) => test.skip(`${title} (${reasonToSkip})`, (t) => t.fail());
}

export function missing(...programs) {
  const absent = programs.filter((program) => !findProgram(program));
  return absent.length > 0 ? `needs ${absent.join(', ')}` : undefined;
}

export const testWith = (...programs) => testUnless(missing(...programs));
