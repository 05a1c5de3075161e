import { readWholeText } from './block.js';
import { bareMember, type Member } from './member.js';
import { paxNumber, type PaxRecords } from './pax.js';

const MAX_DEFAULTS = 100;

/** What pax's global headers have said about the members that follow them. */
export class GlobalRecords {
  private readonly defaults = new Map<string, Buffer>();
  /** Set while the next member is the rest of one that began on an earlier volume. */
  private continued: { name: Buffer; offset: Buffer | undefined } | undefined;

  get concernNextMember(): boolean {
    return this.continued !== undefined || this.defaults.size > 0;
  }

  /** Returns the label, if the header contains one. */
  add(records: PaxRecords): Member | undefined {
    for (const [key, value] of records) {
      const hasRoom = this.defaults.size < MAX_DEFAULTS || this.defaults.has(key);
      if (hasRoom && !key.startsWith('GNU.')) this.defaults.set(key, value);
    }
    const byKey = new Map(records);
    const name = byKey.get('GNU.volume.filename');
    if (name) this.continued = { name, offset: byKey.get('GNU.volume.offset') };
    const label = records.find(([key]) => key === 'GNU.volume.label')?.[1];
    return label && bareMember(readWholeText(label), 'label');
  }

  /** A member's own records come last, so they win. */
  withDefaults(own: PaxRecords | undefined): PaxRecords | undefined {
    return this.defaults.size > 0 ? [...this.defaults, ...(own ?? [])] : own;
  }

  /** Makes the member a continuation, if one has been announced. */
  applyContinuation(member: Member): void {
    if (!this.continued) return;
    const { name, offset = '' } = this.continued;
    this.continued = undefined;
    member.type = 'continuation';
    member.name = readWholeText(name);
    member.continuedAt = paxNumber(offset, 'offset');
  }
}
