import { checkedRemote, type Remote } from '../client/address.js';
import { usageError } from '../shared/system/errors.js';

/** Takes `host [-l user] command` from tar, cpio and dump, and `[-l user] host command` from xfsdump. */
export function parseRshArguments(words: string[]): { remote: Remote; command: string } {
  let user: string | undefined;
  let host: string | undefined;
  const rest = [...words];
  for (let word = rest[0]; word !== undefined; word = rest[0]) {
    const startsCommand = host !== undefined && !word.startsWith('-');
    if (startsCommand) break;
    rest.shift();
    if (word === '-n' || word === '--') continue;
    if (word.startsWith('-l')) user = word === '-l' ? rest.shift() : word.slice(2);
    else if (word.startsWith('-')) throw usageError(`there is no option ${word}; put ssh's options in TAPEWIRE_SSH`);
    else host = word;
  }
  if (host === undefined) throw usageError('no host was given; see tapewire-rsh --help');
  const at = host.lastIndexOf('@');
  const remote = {
    user: user ?? (at > 0 ? host.slice(0, at) : undefined),
    host: host.slice(at + 1).replace(/^\[(.*)\]$/, '$1'),
  };
  return { remote: checkedRemote(remote), command: rest.join(' ') };
}
