const sum = (items, count) => items.reduce((total, item) => total + Math.abs(count(item)), 0);

/** What a server and its clients still hold or count, each as a sentence. After a calm of two leases, nothing may be. */
export async function leftoversOf(world, { manager }, clients) {
  const { pipeline, sessions } = manager;
  // Until its turn ends, the answer to a ping takes memory.
  await world.run(1, () => ![...sessions.sessions].some(({ isDue }) => isDue));
  const { admission } = pipeline;
  const accounts = [...sessions.sessions].map(({ account }) => account);
  const backlogs = admission.backlogs.filter(Boolean);
  const lanes = accounts.flatMap((account) => account.lanes.filter(Boolean));
  const held = {
    calls: pipeline.callsInFlight,
    replies: sessions.replyWindowStats().entries,
    "the server's references": sum(pipeline.referenceCounts, (counts) => counts[0] + counts[1]),
    "the clients' references": sum(clients, ({ client }) => client.stats().references.exported),
  };
  const charged = {
    "the budget's bytes": sum([admission.budget.requestBytes, admission.budget.replyBytes], Number),
    'the unanswered bytes': admission.unansweredBytes,
    "the accounts' bytes": sum(accounts, ({ cost }) => cost) + sum(accounts, ({ bytes }) => bytes),
    'the waiting calls': admission.waitingCalls,
    'the calls that take turns': sum(backlogs, ({ inTurn }) => inTurn),
    'the calls that were handed over': sum([...backlogs, ...lanes], ({ handedOver }) => handedOver),
    'the lanes in a line': sum(backlogs, ({ turns, light }) => turns.size + light.size),
    'the calls in lanes': sum(lanes, ({ size }) => size),
    "the rings' calls": sum(pipeline.router.shards, ({ ring }) => ring.queued),
  };
  return Object.entries({ bounds: held, charges: charged }).flatMap(([guarantee, counts]) =>
    Object.entries(counts)
      .filter(([, count]) => count !== 0)
      .map(([what, count]) => `${guarantee}: ${count} of ${what} are left`),
  );
}
