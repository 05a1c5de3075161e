import { statfsSync } from 'node:fs';
import { attempt } from '../../shared/system/errors.js';
import { fsPath } from '../../shared/text/names.js';

const KERNEL_FILE_SYSTEMS = Object.values({
  proc: 0x9fa0,
  sysfs: 0x62656572,
  configfs: 0x62656570,
  debugfs: 0x64626720,
  tracefs: 0x74726163,
  securityfs: 0x73636673,
  cgroup: 0x27e0eb,
  cgroup2: 0x63677270,
});

/** Files under /proc and the like pass for regular ones, but their sizes and times say nothing of their content. */
export function isKernelFile(path: string): boolean {
  return KERNEL_FILE_SYSTEMS.includes(attempt(() => statfsSync(fsPath(path)).type) ?? 0);
}
