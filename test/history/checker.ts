/**
 * Compares what clients were told with the journals of the accounts.
 *
 * A write is `{ name, client, type, from, to, amount, delayMs, line }`, in the order in which they were made. A read is
 * `{ id, atLeast, saw }`, where `atLeast` is what writes had been acknowledged before it began.
 */
export function violationsIn({ writes, reads, failures }, statements) {
  const found = failures.map(({ what, error }) => `a call failed: ${what}: ${error.code} ${error.message}`);
  const places = { debit: new Map(), credit: new Map() };
  let total = 0;
  for (const [id, { balance, count, lines }] of statements) {
    total += balance;
    if (count !== lines.length || balance !== lines.reduce((sum, { amount }) => sum + amount, 0))
      found.push(`torn: the state of ${id} is not that of its journal`);
    for (const [line, { kind, operation, at }] of lines.entries()) {
      if (places[kind].has(operation)) found.push(`doubled: the ${kind} of ${operation}`);
      places[kind].set(operation, { id, line, at });
    }
  }
  if (total !== 0) found.push(`the total has changed by ${total}`);

  const lastLines = new Map();
  const inOrder = (lane, line, name) => {
    if (line < lastLines.get(lane)) found.push(`out of order: ${name} in ${lane}`);
    lastLines.set(lane, line);
  };
  const sent = [];
  for (const write of writes) {
    const { name, client, type, from, to, delayMs, line } = write;
    if (line === undefined) continue;
    const [debit, credit] = [places.debit.get(name), places.credit.get(name)];
    if (debit?.id !== from || debit.line !== line) found.push(`lost: the debit of ${name}`);
    if (credit?.id !== to) found.push(`lost: the credit of ${name} (${type})`);
    inOrder(`the writes of client ${client} to ${from}`, line, name);
    if (debit === undefined || credit === undefined) continue;
    if (type === 'schedule' && credit.at < debit.at + delayMs) found.push(`early: the timer of ${name}`);
    if (type === 'transfer') sent.push({ ...write, arrived: credit.line });
  }
  for (const { name, from, to, arrived } of sent.sort((a, b) => a.line - b.line))
    inOrder(`the messages from ${from} to ${to}`, arrived, name);

  for (const { id, atLeast, saw } of reads) {
    if (saw < atLeast)
      found.push(`stale: a read of ${id} saw ${saw} lines after ${atLeast} were acknowledged`);
    if (saw > statements.get(id).count) found.push(`uncommitted: a read of ${id} saw ${saw} lines`);
  }
  return found;
}
