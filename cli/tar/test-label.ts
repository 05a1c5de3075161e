import { Reporter } from '../../archive/reporter.js';
import { readLabel } from '../../archive/list.js';
import { MemberChoice } from '../../archive/member-choice.js';
import type { ReadOptions } from '../../archive/open-archive.js';
import { withoutVolumeNumber } from '../../archive/tar/volume-header.js';
import { isMultiVolume } from '../../archive/volumes/volume-changer.js';
import { nameOfTarget, type Target } from '../../client/open-address.js';

/** Shows the label. If names are given, it is a difference when none of them matches it. */
export function testLabel(target: Target, options: ReadOptions): Promise<unknown> {
  const { members = [], onEntry } = options;
  const reporter = new Reporter('test-label', nameOfTarget(target), options);
  return reporter.run(async () => {
    const label = await readLabel(target, { ...options, onEntry: undefined });
    if (label) onEntry?.({ givenName: label.name, member: label, block: 0 });
    const spellings = label ? [label.name] : [];
    if (label && isMultiVolume(options)) spellings.push(withoutVolumeNumber(label.name));
    const choice = new MemberChoice({ members });
    if (members.length === 0 || spellings.some((name) => choice.choiceFor(name))) return;
    const reason = label ? `its label is "${label.name}"` : 'it has no label';
    reporter.reportProblem(reporter.address, 'ERR_LABEL', reason, 'inexact');
  });
}
