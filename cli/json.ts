/** Returns JSON that is safe on a terminal. JSON.stringify does not escape C1 controls or direction overrides. */
export function json(value: unknown): string[] {
  const text = JSON.stringify(value, (_key, field: unknown) => (typeof field === 'bigint' ? String(field) : field), 2);
  return [
    text.replace(
      /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
    ),
  ];
}
