/** Returns exactly that much memory, uninitialised. */
export type Allocate = (bytes: number) => Buffer;

export function totalBytes(parts: readonly Uint8Array[]): number {
  let total = 0;
  for (const part of parts) total += part.length;
  return total;
}

/** The parts as one. A single part is passed on, not copied. */
export function joined<Part extends Uint8Array>(parts: readonly Part[]): Part | Buffer {
  const first = parts[0];
  return first && parts.length === 1 ? first : Buffer.concat(parts);
}

/** What is left of the parts after their first `count` bytes. */
export function afterBytes<Part extends Uint8Array>(parts: Part[], count: number): Part[] {
  let toSkip = count;
  for (const [index, part] of parts.entries()) {
    if (toSkip < part.length) return [part.subarray(toSkip) as Part, ...parts.slice(index + 1)];
    toSkip -= part.length;
  }
  return [];
}

/** The first `count` bytes of the parts. */
export function firstBytes<Part extends Uint8Array>(parts: Part[], count: number): Part[] {
  const kept: Part[] = [];
  let wanted = count;
  for (const part of parts) {
    if (wanted <= 0) break;
    kept.push(part.subarray(0, wanted) as Part);
    wanted -= part.length;
  }
  return kept;
}
