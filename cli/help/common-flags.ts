// The help of flags that commands with different parsers share.
import { DIALECTS } from '../../protocol/dialects.js';

export const DIALECT_CHOICES = Object.keys(DIALECTS).join('|');
export const DIALECT_HELP = "The other machine's system, if its rmt is not Tapewire's and is not recognised";
export const WINDOW_HELP = 'How many bytes may be on their way at once (default: 8M to 64M, as the link needs)';
export const WRITE_BEHIND_HELP =
  "Do not wait for each record, even if the rmt is not Tapewire's; a full tape then damages the archive";
