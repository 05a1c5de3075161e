/** A local file of such a name is taken for a tape. */
export function isImageName(path: string): boolean {
  return /\.tap$/i.test(path);
}
