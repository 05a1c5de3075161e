/** A local file of such a name is taken for a tape. */
export function isImageName(path: string): boolean {
  return /\.tap$/i.test(path);
}

/** A local path of this form is a drive of the data folder or the bucket. */
export function isVirtualDriveName(path: string): boolean {
  return /^\/dev\/n?rmt\d+$/.test(path);
}
