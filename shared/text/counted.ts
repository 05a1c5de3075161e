/** As in `1 file` and `2 files`. Give `plural` where a verb must agree too, as in `file was` and `files were`. */
export function counted(count: number, singular: string, plural = `${singular}s`): string {
  return `${count} ${count === 1 ? singular : plural}`;
}
