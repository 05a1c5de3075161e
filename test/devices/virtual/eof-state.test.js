import test from 'ava';
import {
  allowsPlainWrites,
  eofFlag,
  isEofState,
  noteEofEvent,
  stepEofState,
} from '../../../dist/devices/virtual/eof-state.js';

const STORED_NAMES = ['none', 'mark', 'warned', 'refused', 'last-zero', 'end'];

function emptyReadsBeforeFailure(edge) {
  const state = { edge };
  let reads = 0;
  while (stepEofState(state, 'readAtEnd')) reads++;
  return reads;
}

test('the names in drive files are EOF states, and nothing else is', (t) => {
  t.deepEqual([...STORED_NAMES, 'None', 'constructor', '', 0, null].filter(isEofState), STORED_NAMES);
});

test('past the early warning, every second write is refused', (t) => {
  const state = { edge: 'none' };
  noteEofEvent(state, 'passedWarning');
  const outcomes = [];
  for (let write = 0; write < 4; write++) {
    const isRefused = stepEofState(state, 'refusedWrite');
    if (!isRefused) stepEofState(state, 'wroteWithRoom');
    outcomes.push(isRefused ? 'refused' : 'taken');
  }
  t.deepEqual(outcomes, ['refused', 'taken', 'refused', 'taken']);
});

test('at the end of the data, reads give 0 bytes once after a filemark and twice after a refusal', (t) => {
  t.deepEqual(['none', 'mark', 'refused', 'end'].map(emptyReadsBeforeFailure), [0, 1, 2, 0]);
});

test('the status shows the warning, and the end of the data', (t) => {
  t.deepEqual(STORED_NAMES.map(eofFlag), [undefined, undefined, 'EOT', 'EOD', 'EOD', 'EOD']);
});

test('writes are batched from any state but those of the warning', (t) => {
  t.deepEqual(STORED_NAMES.filter(allowsPlainWrites), ['none', 'mark', 'last-zero', 'end']);
});
