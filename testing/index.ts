export type { GivenFaults as Faults } from '../server/faults.js';
export { TapeServerContainer } from './container.js';
export { startTestServer } from './in-process.js';
export type { TestServer, TestServerOptions, TestTransport } from './test-server.js';
