import { checkedRemote, type Remote } from '../client/address.js';
import { usageError } from '../shared/system/errors.js';

/** Takes `host [-l user] command` from tar, cpio and dump, and `[-l user] host command` from xfsdump. */
export function parseRshArguments(words: string[]): { remote: Remote; command: string } {
  let user: string | undefined;
  let host: string | undefined;
  let next = 0;
  for (; next < words.length; next++) {
    const word = words[next]!;
    if (word.startsWith('-l')) user = word === '-l' ? words[++next] : word.slice(2);
    else if (word === '-n' || word === '--') continue;
    else if (word.startsWith('-')) throw usageError(`there is no option ${word}; put ssh's options in TAPEWIRE_SSH`);
    else if (host === undefined) host = word;
    else break;
  }
  if (host === undefined) throw usageError('no host was given; see tapewire-rsh --help');
  const at = host.lastIndexOf('@');
  const remote = {
    user: user ?? (at > 0 ? host.slice(0, at) : undefined),
    host: host.slice(at + 1).replace(/^\[(.*)\]$/, '$1'),
  };
  return { remote: checkedRemote(remote), command: words.slice(next).join(' ') };
}
