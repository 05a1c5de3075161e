// What `keep` promises, worked out from the simulation's own history and with none of the product's code.
const DAY = 86_400_000;

const localDay = (time) => Math.floor((time - new Date(time).getTimezoneOffset() * 60_000) / DAY);

const PERIODS = {
  last: ({ id }) => id,
  days: ({ time }) => localDay(time),
  // Day 0 was a Thursday.
  weeks: ({ time }) => Math.floor((localDay(time) + 3) / 7),
  months: ({ time }) => new Date(time).getFullYear() * 12 + new Date(time).getMonth(),
};

function chosenFrom(runs, keep) {
  return Object.entries(keep).flatMap(([rule, count]) => {
    const latestOfEach = new Map(runs.map((run) => [PERIODS[rule](run), run]));
    return [...latestOfEach.values()].slice(-count);
  });
}

/** The policy holds for the runs as a whole, and for each folder over the runs that have it. */
export function promisedRuns(history, keep) {
  const folders = new Set(history.flatMap(({ trees }) => Object.keys(trees)));
  const groups = [...folders].map((folder) => history.filter(({ trees }) => folder in trees));
  return new Set([history, ...groups].flatMap((runs) => chosenFrom(runs, keep)));
}
