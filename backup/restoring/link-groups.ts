// The names of one file may lie in several archives and levels. The first that is restored gets the data, and the
// others become links to it.
import type { Extractor } from '../../archive/restoring/extractor.js';
import type { PinnedTree } from '../../archive/system/pinned-tree.js';
import { quickCalls } from '../../archive/system/quick-calls.js';
import { bareMember } from '../../archive/tar/member.js';
import { attempt } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import type { PathMap } from './path-map.js';

export class LinkGroups {
  private readonly firsts = new Map<string, { name: string; identity: string | undefined }>();

  constructor(
    private readonly pathMap: PathMap,
    private readonly tree: PinnedTree,
    private readonly extractor: Extractor,
  ) {}

  /** Call for a name that has been restored exactly. */
  add(key: string | undefined, name: string): void {
    if (key !== undefined) this.firsts.set(key, { name, identity: this.identityOf(name) });
  }

  /** Returns the group's restored name, unless a later archive has put another file there. */
  firstOf(key: string | undefined): string | undefined {
    const first = key === undefined ? undefined : this.firsts.get(key);
    return first?.identity !== undefined && first.identity === this.identityOf(first.name) ? first.name : undefined;
  }

  /** No link can lead from one mount into another, but a bind mount may show the file there already. */
  canLink(name: string, first: string): boolean {
    const mountOf = (of: string): string | undefined =>
      attempt(() => {
        const { dev, mount } = quickCalls().fstat(this.tree.at(this.pathMap.pathOf(of), true).folder);
        return `${dev} ${mount}`;
      });
    return mountOf(name) === mountOf(first) || this.identityOf(name) === this.identityOf(first);
  }

  /** Returns false after reporting a failure. */
  link(name: string, first: string, prefix = ''): boolean {
    const { pathMap } = this;
    const member = {
      ...bareMember(prefix + pathMap.mapped(name), 'hardlink'),
      linkTarget: prefix + pathMap.mapped(first),
    };
    return this.extractor.makeWithoutData(member);
  }

  private identityOf(name: string): string | undefined {
    const stats = attempt(() => this.tree.lstat(this.pathMap.pathOf(name)));
    return stats && `${identityOf(stats)} ${stats.size} ${stats.mtimeNs}`;
  }
}
