/** Returns the flags that repeat a job which these values have narrowed. */
export function scopeWords(values: Record<string, Date | string | boolean | undefined>): string[] {
  return Object.entries(values).flatMap(([flag, value]) => {
    if (value === undefined || value === false) return [];
    return value === true ? `--${flag}` : [`--${flag}`, value instanceof Date ? value.toJSON() : value];
  });
}
