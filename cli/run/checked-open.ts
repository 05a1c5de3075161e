import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import type { RunSupervisor } from './supervisor.js';

/** Opens a device, wrapped in the check that GNU tar needs for this kind of open. */
export async function openChecked(
  open: () => Promise<BulkDevice>,
  address: string,
  { access, create }: OpenFlags,
  supervisor: Pick<RunSupervisor, 'settings' | 'loss' | 'hiddenFailure'> | undefined,
): Promise<BulkDevice> {
  if (access === 'write' && supervisor?.settings.filters) {
    const { FilteredArchive } = await import('./filtered-archive.js');
    return new FilteredArchive(open, (error) => supervisor.loss(error));
  }
  if (access === 'read' && supervisor?.settings.atZeros) {
    const { ReadArchive } = await import('./read-archive.js');
    return new ReadArchive(await open(), address, supervisor.settings, (error) => supervisor.hiddenFailure(error));
  }
  if (access === 'read-write' && supervisor?.settings.atZeros === 'appends') {
    const { ExtendedArchive } = await import('./extended-archive.js');
    return new ExtendedArchive(await open(), address, supervisor.settings, (error) => supervisor.loss(error));
  }
  if (access !== 'read-write' || !create) return open();
  const { VerifiedTape } = await import('./verified-tape.js');
  return new VerifiedTape(await open());
}
