// Applies --pax-option to the headers that are read.
import { encodeName } from '../../shared/text/names.js';
import { hasAcl, modeWithoutStoredAcl } from '../attributes/narrowing.js';
import { decodeHeader } from '../tar/decode-header.js';
import type { Member } from '../tar/member.js';
import type { PaxRecords } from '../tar/pax.js';
import { paxRulesOf, type PaxOptions } from './rules.js';

/** Where these records exist, the header's own fields are cut short or zero. */
const NEEDED = ['path', 'linkpath', 'size', 'uid', 'gid'];

function asRecords(values: Map<string, string>): PaxRecords {
  return [...values].map(([key, value]) => [key, encodeName(value)]);
}

/** Returns undefined if the options change nothing. Throws if they are invalid. */
export function headerDecoderFor(options: PaxOptions): typeof decodeHeader | undefined {
  const rules = paxRulesOf(options);
  if (!rules) return undefined;
  rules.refuseDeleting(NEEDED, 'members would get the wrong name, length or owner');
  const defaults = asRecords(rules.defaults);
  const overrides = asRecords(rules.overrides);
  return (block, extensions = {}, flaws): Member => {
    const stored = extensions.pax ?? [];
    const kept = stored.filter(([key]) => !rules.deletes(key) && !rules.overrides.has(key));
    const member = decodeHeader(block, { ...extensions, pax: [...defaults, ...kept, ...overrides] }, flaws);
    if (kept.length === stored.length || hasAcl(member)) return member;
    // Without its ACL, a file's mode may give more than the ACL did.
    const withAcl = decodeHeader(block, { pax: stored.filter(([key]) => key.includes('acl')) });
    if (hasAcl(withAcl)) member.mode = modeWithoutStoredAcl(withAcl);
    return member;
  };
}
