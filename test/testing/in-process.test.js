import { startTestServer } from 'tapewire/testing';
import { testWith } from '../support/needs.js';
import { TEST_SERVER_CHECKS } from '../support/test-server-contract.js';

for (const [title, check] of Object.entries(TEST_SERVER_CHECKS)) {
  testWith('tar')(`the test server ${title}`, async (t) => {
    const server = await startTestServer({ capacity: '100K' });
    t.teardown(() => server.stop());
    await t.notThrowsAsync(check(server));
  });
}
