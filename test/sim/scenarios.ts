/** The loads that a server is put under. Each drives a `LoadRun`, and gives its calls the roles that the checker knows. */

const KIB = 1024;
const MIB = 1024 * KIB;
const EXECUTORS = [0, 1, 'bound'];

const otherThan = (world, executor) => world.pick(EXECUTORS.filter((each) => each !== executor));

async function connectMany(run, count, dialect) {
  const clients = [];
  while (clients.length < count) clients.push(await run.connect(dialect));
  return clients;
}

/** Greedy clients queue hundreds of calls for one executor, and call another meanwhile. */
async function backlogs(run) {
  const { world } = run;
  await run.start();
  const [executor, holdMs] = [world.pick(EXECUTORS), world.pick([0.5, 1, 3])];
  const greedy = await connectMany(run, 2 + world.below(2));
  const forMs = 600 * holdMs;
  for (const client of greedy)
    world.after(world.between(0, 50 * holdMs), () => {
      run.burst(client, 300 + world.below(200), { executor, holdMs, role: 'greedy', mayBeCancelled: true });
      run.repeat(client, forMs, forMs / 10, { executor: otherThan(world, executor), role: 'elsewhere' });
    });
  run.repeat(run.polite, forMs, forMs / 20, { executor, role: 'polite' });
  run.disturb(greedy, forMs);
  await run.pass(2 * forMs);
}

/** An executor that has been quick turns slow in the middle of one client's backlog. */
async function paceJump(run) {
  const { world, history } = run;
  await run.start(undefined, 512 * KIB);
  // A client's calls then arrive faster than even the quick handlers take them.
  run.network.windowBytes = MIB;
  const [executor, greedy] = [world.pick([0, 1, ...EXECUTORS]), await run.connect()];
  history.paceJumps = true;
  run.burst(greedy, 1000, { executor });
  run.burst(greedy, 1200, { executor, holdMs: 1, role: 'greedy', mayBeCancelled: true });
  run.repeat(run.polite, 1000, 20, { executor, role: 'polite' });
  run.disturb([greedy], 1000);
  await run.pass(2000);
}

/** A handler holds its shard for seconds, while calls for it queue and time out. It then ends, or the shard is replaced. */
async function stuckShard(run) {
  const { world } = run;
  await run.start();
  const [executor, stuckMs] = [world.below(2), world.between(2000, 8000)];
  const clients = await connectMany(run, 2);
  const isReplaced = world.chance(0.5);
  run.call(clients[0], { executor, holdMs: isReplaced ? 10 * stuckMs : stuckMs, role: 'stuck' });
  const thread = run.server.threads[executor];
  if (isReplaced) world.after(stuckMs, () => (run.server.replace(thread), (thread.alive = false)));
  for (const client of clients) {
    world.after(world.between(50, 500), () => {
      run.burst(client, world.pick([30, 300]), { executor, timeoutMs: 100 + world.below(900) });
      run.burst(client, 100, { executor, holdMs: 0.2, mayBeCancelled: true });
    });
    run.repeat(client, stuckMs, 200, { executor: otherThan(world, executor), role: 'elsewhere' });
  }
  run.disturb(clients, stuckMs);
  await run.pass(stuckMs + 1000);
}

/** Calls with deadlines come at 2 to 10 times an executor's capacity. Later comes a burst whose deadlines allow it. */
async function overload(run) {
  const { world, history } = run;
  await run.start();
  const [executor, holdMs, factor] = [world.pick(EXECUTORS), world.pick([5, 10, 20]), world.pick([2, 3, 10])];
  const timeoutMs = world.pick([50, 100]) * holdMs;
  const forMs = 4 * timeoutMs;
  // The classic dialect does not tell the server of deadlines.
  const clients = await connectMany(run, 1 + world.below(4), 'native');
  history.overload = { capacity: forMs / holdMs };
  for (let at = 0; at < forMs; at -= (Math.log(1 - world.random()) * holdMs) / factor)
    world.after(at, () =>
      run.call(world.pick(clients), { executor, holdMs, timeoutMs, role: 'overload', mayBeCancelled: true }),
    );
  run.disturb(clients, forMs);
  await run.pass(forMs);
  await run.calmDown();
  await run.pass(timeoutMs);

  const [count, firstMs] = [200 + world.below(200), world.pick([1, 100])];
  const plan = { executor, role: 'burst', timeoutMs: Math.ceil(1.5 * (firstMs + count)) + 50 };
  run.call(clients[0], { ...plan, holdMs: firstMs });
  for (const client of clients) run.burst(client, Math.floor(count / clients.length), { ...plan, holdMs: 1 });
}

const smallLimits = (maxMemoryBytes) => ({
  maxMemoryBytes,
  maxFrameBytes: 256 * KIB,
  maxKeptReplyBytes: MIB,
});

/** The client reads nothing for some seconds. */
function deafen(run, client, forMs) {
  run.history.stoppedReading.add(client.number);
  run.network.readAt(client.number, 0);
  run.world.after(forMs, () => run.network.readAt(client.number, Infinity));
}

/** Replies overshoot the budget, but all of them together are less than twice it. Some clients read slowly or not at all. */
async function largeReplies(run) {
  const { world, network } = run;
  const budgetBytes = world.pick([2, 4]) * MIB;
  await run.start(smallLimits(budgetBytes));
  const clients = await connectMany(run, world.pick([1, 2, 2]));
  const replyBytes = (130 + world.below(100)) * KIB;
  const count = Math.floor((1.7 * budgetBytes) / replyBytes / clients.length);
  for (const client of clients) {
    const plan = { executor: world.pick(EXECUTORS), waitMs: 200, replyBytes, role: 'reader' };
    run.burst(client, count, plan);
    if (client !== clients[0] && world.chance(0.75)) deafen(run, client, 9000);
    else if (world.chance(0.6)) network.readAt(client.number, (count * replyBytes) / 12_000);
  }
  run.repeat(run.polite, 10_000, 200, { executor: world.pick(EXECUTORS), role: 'served' });
  run.disturb(clients, 3000);
  await run.pass(11_000);
}

/** Clients ask for several times the budget: they never read, or send large requests to a slow shard, or half of one. */
async function flood(run) {
  const { world, network } = run;
  await run.start(smallLimits(world.pick([1, 2]) * MIB));
  const forMs = world.pick([3000, 9000, 17_000]);
  const large = () => (20 + world.below(220)) * KIB;
  const common = { mayBeRefused: true, mayBeCancelled: true };
  const habits = [
    (client) => {
      deafen(run, client, forMs);
      const plan = { executor: world.pick(EXECUTORS), waitMs: world.pick([0, 100]), replyBytes: large() };
      for (const at of [0, 500]) world.after(at, () => run.burst(client, 6, { ...common, ...plan }));
    },
    (client) => run.burst(client, 6, { ...common, executor: 0, holdMs: 40, requestBytes: large() }),
    (client) => {
      const requestBytes = large();
      network.stallAfter(client.number, 100 + world.below(requestBytes - 100));
      run.call(client, { ...common, executor: world.pick(EXECUTORS), requestBytes, stallsMidFrame: true });
      world.after(forMs, () => network.stallAfter(client.number, Infinity));
    },
  ];
  const mix = world.pick([habits, habits, ...habits.map((habit) => [habit])]);
  const clients = await connectMany(run, 12 + world.below(12));
  const reader = await run.connect();
  for (const client of clients) world.after(world.between(0, 300), () => world.pick(mix)(client));
  run.repeat(reader, forMs, 500, { executor: 1, replyBytes: large(), role: 'reader' });
  run.repeat(run.polite, forMs, 200, {
    executor: otherThan(world, 0),
    requestBytes: 5000,
    replyBytes: 5000,
    role: 'served',
  });
  run.disturb(clients, 1000);
  await run.pass(forMs + 2000);
}

export const SCENARIOS = { backlogs, paceJump, stuckShard, overload, largeReplies, flood };
