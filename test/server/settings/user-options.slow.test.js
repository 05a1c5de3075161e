import test from 'ava';
import { serveInProcess } from '../../support/in-process.js';
import { tempFolder } from '../../support/programs.js';

test("the library refuses a user's mistyped limit, which would give that user all the exports", async (t) => {
  const users = [{ name: 'web1', right: 'read', token: 'a-token-for-web1', folder: [tempFolder()] }];
  await t.throwsAsync(serveInProcess(t, { users }), {
    code: 'ERR_USAGE',
    message: /^"folder" is no option of the user "web1"; choose from .*folders/,
  });
});
