import { constants } from 'node:fs';
import { fsPath } from '../../shared/text/names.js';
import { openFile } from '../file-io.js';

export interface FileRoute {
  /** The name to pass to the kernel, when that is not the file's own path. Valid only until the open returns. */
  via?: string;
  noFollow?: boolean;
}

export function openByRoute(path: string, route: FileRoute, bits: number, mode?: number): Promise<number> {
  const { O_NOCTTY, O_NOFOLLOW } = constants;
  return openFile(fsPath(route.via ?? path), bits | O_NOCTTY | (route.noFollow ? O_NOFOLLOW : 0), mode);
}
