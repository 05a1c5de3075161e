const LTO_GENERATIONS = new Map([
  [0x40, 'LTO-1'],
  [0x42, 'LTO-2'],
  [0x44, 'LTO-3'],
  [0x46, 'LTO-4'],
  [0x58, 'LTO-5'],
  [0x5a, 'LTO-6'],
  [0x5c, 'LTO-7'],
  [0x5d, 'LTO-7 type M'],
  [0x5e, 'LTO-8'],
  [0x60, 'LTO-9'],
  [0x62, 'LTO-10'],
  [0x63, 'LTO-10'],
]);

/** Returns undefined for a density code that is not LTO's. */
export function ltoGenerationOf(density: number): string | undefined {
  return LTO_GENERATIONS.get(density);
}
