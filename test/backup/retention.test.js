import test from 'ava';
import { Catalog } from '../../dist/backup/catalog/catalog.js';
import { runId } from '../../dist/backup/names/labels.js';
import { keptRuns } from '../../dist/backup/rotation/retention.js';
import { Shelf } from '../../dist/backup/rotation/shelf.js';
import { chooseLevel } from '../../dist/backup/storing/run-spec.js';
import { tempPath } from '../support/folders.js';
import { seeded } from '../support/random.js';
import { promisedRuns } from '../support/year/promises.js';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const NOTHING = { last: 0, days: 0, weeks: 0, months: 0 };

const archiveOf = (folder, tape = 'T') => ({ folder, volumes: [{ tape, file: 0 }] });

/** `when` is a local time. */
function runAt(when, more = {}) {
  const time = new Date(when).getTime();
  return { id: runId(time), when, time, order: time, level: 0, base: null, archives: [archiveOf('/a')], ...more };
}

function catalogOf(runs) {
  return Object.assign(new Catalog(tempPath('catalog')), { runs });
}

function planKeeping(keep) {
  return { folders: ['/a'], hostFolders: [{ host: 'db', path: '/b' }], keep: keep && { ...NOTHING, ...keep } };
}

function keptTimes(keep, runs) {
  const kept = keptRuns(planKeeping(keep), catalogOf(runs));
  return runs.filter((run) => kept.has(run)).map(({ when }) => when);
}

const january = (...days) => days.map((day) => `2024-01-${day} 02:00`);

test('without keep, nothing expires', (t) => {
  t.deepEqual(
    keptTimes(
      undefined,
      january(10, 11, 12).map((when) => runAt(when)),
    ),
    january(10, 11, 12),
  );
});

test('a day counts only if it has a run, and its latest run is kept', (t) => {
  const runs = [...january(10, 11, 12), '2024-01-12 23:00', ...january(30)].map((when) => runAt(when));
  t.deepEqual(keptTimes({ days: 3 }, runs), ['2024-01-11 02:00', '2024-01-12 23:00', '2024-01-30 02:00']);
});

test('a week ends on Sunday', (t) => {
  t.deepEqual(
    keptTimes(
      { weeks: 2 },
      january(13, 14, 15, 16).map((when) => runAt(when)),
    ),
    january(14, 16),
  );
});

test('the oldest run is kept while there are fewer periods than the plan asks for', (t) => {
  t.deepEqual(
    keptTimes(
      { months: 2 },
      january(10, 11, 12).map((when) => runAt(when)),
    ),
    january(10, 12),
  );
});

test('a kept run keeps all that it builds on, for each of its folders', (t) => {
  const [old, unneeded, full] = january(10, 11, 12).map((when) => runAt(when));
  const archives = [archiveOf('/a'), { ...archiveOf('db:/b'), base: old.id }];
  const level = runAt(january(13)[0], { level: 1, base: full.id, archives });
  t.deepEqual(keptTimes({ last: 1 }, [old, unneeded, full, level]), january(10, 12, 13));
});

const NO_REPLACEMENTS = {
  'is damaged': { archives: [{ ...archiveOf('/a'), damaged: true }] },
  'is unfinished': { unfinished: true },
  'has lost its lower level': { level: 1, base: runId(0) },
  'lacks a host': { missed: [{ folder: 'db:/*' }] },
  'lacks files': { lacksFiles: true },
  "is another plan's": { archives: [archiveOf('/other')] },
};

for (const [what, fields] of Object.entries(NO_REPLACEMENTS)) {
  test(`a run that ${what} does not make the last complete one expire`, (t) => {
    const archives = [archiveOf('/a'), archiveOf('db:/b')];
    const good = january(10, 11).map((when) => runAt(when, { archives }));
    t.deepEqual(keptTimes({ last: 1 }, [...good, runAt(january(12)[0], fields)]), january(11, 12));
  });
}

test('a run from a clock that was ahead is kept, and takes no place', (t) => {
  const times = [...january(10, 11), '2099-01-01 02:00'];
  t.deepEqual(
    keptTimes(
      { last: 1 },
      times.map((when) => runAt(when)),
    ),
    times.slice(1),
  );
});

test('a run from a clock that was behind takes no recent month', (t) => {
  const times = ['2023-11-30 02:00', '2023-12-31 02:00', '2002-01-01 02:00', '2024-01-12 02:00'];
  t.deepEqual(
    keptTimes(
      { months: 3 },
      times.map((when) => runAt(when)),
    ),
    times.toSpliced(2, 1),
  );
});

test('a folder that has never been stored holds no old run back', (t) => {
  const missing = january(11, 12).map((when) => runAt(when, { missed: [{ folder: 'db:/typo' }] }));
  t.deepEqual(keptTimes({ last: 1 }, [runAt(january(10)[0]), ...missing]), january(12));
});

test('in seeded histories, the kept runs are the promised ones, and at most the oldest besides', (t) => {
  const random = seeded(16);
  for (let round = 0; round < 30; round++) {
    const keep = {
      last: 1 + random.below(3),
      days: 1 + random.below(9),
      weeks: 1 + random.below(5),
      months: 1 + random.below(5),
    };
    const runs = [];
    for (let time = Date.UTC(2023, 10, 1); runs.length < 80; time += (1 + random.below(70)) * HOUR) {
      runs.push(runAt(time, { trees: {} }));
    }
    const promised = promisedRuns(runs, keep);
    const kept = keptTimes(keep, runs).filter((when) => when !== runs[0].when || promised.has(runs[0]));
    t.deepEqual(
      kept,
      runs.filter((run) => promised.has(run)).map(({ when }) => when),
    );
  }
});

test('tapes are recycled in the order in which their last runs expired, not in that of their writing', (t) => {
  const on = (tape, day, expired) => runAt(january(day)[0], { archives: [archiveOf('/a', tape)], expired });
  const catalog = catalogOf([
    on('monthly', 10, 900),
    on('mixed', 11, 100),
    on('mixed', 12, 500),
    on('daily', 13, 200),
    on('kept', 14),
  ]);
  t.deepEqual(new Shelf(planKeeping({ last: 1 }), catalog).expired, ['daily', 'mixed', 'monthly']);
});

for (const [age, level] of [
  [6 * DAY, 1],
  [7 * DAY - 2 * HOUR, 0],
  [30 * DAY, 0],
  [-30 * DAY, 0],
]) {
  test(`${age / HOUR} hours after a full dump, full-every = "7 days" chooses level ${level}`, (t) => {
    t.is(chooseLevel({ fullEvery: 7 * DAY }, catalogOf([runAt(Date.now() - age)])), level);
  });
}
