/** Has an entry for each option of these types. The compiler keeps it complete. */
export type OptionNames<Options> = Record<keyof Options, true>;

/** Each name is warned of once, since a program may make the same call in a loop. */
const warnedOf = new Set<string>();

/** Whether the words are within this edit distance. */
function isNear(typed: string, known: string, edits = 2): boolean {
  if (typed === known) return true;
  if (typed[0] === known[0]) return isNear(typed.slice(1), known.slice(1), edits);
  if (edits === 0) return false;
  const rests = [
    [typed.slice(1), known],
    [typed, known.slice(1)],
    [typed.slice(1), known.slice(1)],
  ] as const;
  return rests.some(([a, b]) => isNear(a, b, edits - 1));
}

/** Returns the known name that a mistyped one is likely to mean. */
export function likelyMeant(typed: string, known: string[]): string | undefined {
  return known.find((candidate) => isNear(typed.toLowerCase(), candidate.toLowerCase()));
}

/** Only warns, since a program may keep settings of its own in the same object. */
export function warnOfUnknown(options: object | undefined, known: object): void {
  for (const name of Object.keys(options ?? {})) {
    if (Object.hasOwn(known, name) || warnedOf.has(name)) continue;
    warnedOf.add(name);
    const meant = likelyMeant(name, Object.keys(known));
    const hint = meant ? `; did you mean "${meant}"?` : '';
    process.emitWarning(`Tapewire has no option ${JSON.stringify(name)}, and ignores it${hint}`, {
      code: 'TAPEWIRE_UNKNOWN_OPTION',
    });
  }
}
