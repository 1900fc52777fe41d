import assert from 'node:assert/strict';
import { join } from 'node:path';
import { it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { describeReleases } from '../compatibility/releases.js';
import { serve } from '../support/harness.js';
import handlers, { BAD, Users } from './users.js';

await describeReleases('a broken rule', ({ folder }) => {
  it('is a plain BAD_ARGUMENTS with a readable message', async (test) => {
    const { connect, method, service, t } = await import(
      pathToFileURL(join(folder, 'dist/lib/index.js')).href
    );
    const role = t.optional(t.enum('user', 'admin'));
    const User = t.struct({ email: t.string, age: t.f64, role, tags: t.array(t.string) });
    const contract = (save) => service('test.Users', { save });
    const { address } = await serve(test, contract({ ...Users.methods.save, result: t.void }), handlers);
    const client = await connect(address);
    test.after(() => client.close());
    await assert.rejects(client.get(contract(method([User], t.void))).save(BAD), {
      code: 'BAD_ARGUMENTS',
      outcome: 'not-executed',
      message: /argument user\.email: Invalid email address; argument user\.tags\[1\]: Too big/,
    });
  });
});
