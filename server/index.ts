export type { Logger } from './log.js';
export { startServer, type ServerOptions, type TapeServer } from './server.js';
