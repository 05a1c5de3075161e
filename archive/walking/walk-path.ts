import { locate, type Source, type SourceOptions } from '../storing/sources.js';
import { childOf } from '../system/paths.js';

/** A source, or a name that lies in one. */
export interface WalkPath extends ReturnType<typeof locate> {
  /** How much of the start of its name is left out of the archive. */
  unsafeStart: number;
}

/** What would let a name lead out of the folder it is restored in: its leading slashes, and all up to its last `..`. */
function unsafeStartOf(name: string): string {
  return /^(?:(?:.*\/)?\.\.(?=\/|$))?\/*/s.exec(childOf(name, ''))?.[0] ?? '';
}

export function walkPathOf(source: Source, options: SourceOptions & { absoluteNames?: boolean }): WalkPath {
  const located = locate(source, options);
  return { ...located, unsafeStart: options.absoluteNames ? 0 : unsafeStartOf(located.typed).length };
}

/** Returns the name in the archive, before any transform. */
export function nameAt({ typed, unsafeStart }: Pick<WalkPath, 'typed' | 'unsafeStart'>): string {
  return typed.slice(unsafeStart) || '.';
}
