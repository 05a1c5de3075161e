// Unicode writes an accented letter as one character, or as a letter and a mark. macOS often stores the second form.

/** Returns the longest part of a text that its other forms have too, and that JSON does not escape. */
export function textInEveryForm(text: string): string {
  const parts = text.split(/[^ -~]|["\\]/);
  return parts.reduce((longest, part) => (part.length > longest.length ? part : longest));
}

/** Returns what all spellings of a name have in common. */
export function foldedName(name: string, ignoreCase: boolean): string {
  // A sigma has two small forms, and its neighbours in a pattern are not those in a name.
  return (ignoreCase ? name.toLowerCase().replaceAll('ς', 'σ') : name).normalize();
}
