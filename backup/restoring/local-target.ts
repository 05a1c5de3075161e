import { usageError } from '../../shared/system/errors.js';

/** A digit behind the colon is more likely part of a time, as in `restored-10:30`. */
const ON_ANOTHER_HOST = /^(?:[a-z][a-z\d+.-]*:\/\/(?<inUrl>[^/]*)|(?<host>[^/]+?):(?![\d:]))/i;

/** Refuses a target that names another host, which would otherwise become a local folder with a colon in its name. */
export function requireLocalTarget(to: string): string {
  const { inUrl, host = inUrl } = ON_ANOTHER_HOST.exec(to)?.groups ?? {};
  if (host === undefined) return to;
  const there = `run it on ${host}, with a copy of the plan and any key, after "tapewire restore --rebuild-catalog"`;
  const here = `restore into a folder here, and send that with "rsync -aHAX --numeric-ids"`;
  throw usageError(
    `a restore writes only on this machine, and ${to} is on another. Either ${there}, or ${here}. ` +
      `For a local folder of that name, write ./${to}`,
  );
}
