import assert from 'node:assert/strict';
import { it } from 'node:test';
import { bareProject, cli, NO_STRIPPING, post, start, write } from './support.js';

const SERVE = 'serve rpc --config config.ts --shards 1 --listen http://127.0.0.1:0'.split(' ');

const handlersFrom = (path) => `
  import { implement } from 'shardrpc';
  import { Text } from './contract.ts';
  import { say } from '${path}';
  export default implement(Text, { say });`;

it(
  'serves TypeScript without tsx where Node can strip its types, and otherwise advises tsx',
  { skip: NO_STRIPPING },
  async (test) => {
    const place = bareProject(test, {
      'config.ts': 'export default { reflection: false as boolean };',
      'api.ts': "export const say = (): string => 'one';",
      'enum.ts': "enum Word { One = 'one' } export const say = (): string => Word.One;",
      'failing.ts': "export const say = 1; throw new Error('no vault');",
      'rpc/demo.Text/server.ts': handlersFrom('../../api.ts'),
      'rpc/demo.Text/contract.ts': `
      import { method, service, t } from 'shardrpc';
      export const Text = service('demo.Text', { say: method([], t.string) });`,
      'rpc/demo.Text/wire.lock.json': JSON.stringify({
        version: 1,
        mounts: [{ contract: 'Text', module: 'server' }],
        methods: {},
      }),
    });
    const [, web] = await start(test, SERVE, place).says(/ at (http\S+)\n/);
    assert.equal(await post(web, 'demo.Text/say'), 'one');

    for (const [path, ending] of [
      ['../../api.js', /npm install tsx\n$/],
      ['../../enum.ts', /npm install tsx\n$/],
      ['../../failing.ts', /no vault\n$/],
    ]) {
      write(place.cwd, { 'rpc/demo.Text/server.ts': handlersFrom(path) });
      const { code, stderr } = await cli(test, SERVE, place);
      assert.match(stderr, ending);
      assert.equal(code, 1);
    }
  },
);
