import { RMT_PAGE } from '../rmt-flags.js';
import { RSH_PAGE } from '../rsh-arguments.js';
import type { HelpPage } from './page.js';
import { TAPEWIRE_PAGE } from './tapewire-page.js';

/** The three programs. Their man pages and completion are made from these pages. */
export const PROGRAM_PAGES: HelpPage[] = [TAPEWIRE_PAGE, RMT_PAGE, RSH_PAGE];
