import { inspect } from 'node:util';

/** Lets the test call these functions with `program.request`. After `stop` the process must end by itself. */
export function serveRequests(functions) {
  const endWithTest = () => process.exit(1);
  process.on('disconnect', endWithTest);
  process.on('message', async ({ id, name, args }) => {
    const reply = await Promise.resolve()
      .then(() => functions[name](...args))
      .then(
        (result) => ({ id, result }),
        (error) => ({ id, failure: inspect(error) }),
      );
    process.send(reply, () => name === 'stop' && process.channel.unref());
  });
}
