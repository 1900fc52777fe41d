/** Judges a run by the handlers' journal, by what the client was told, and by what a witness saw in etcd. */
export function violationsIn({ journal, outcomes, lostAt }) {
  const found = [];
  const runs = new Map();
  const lastOfKey = new Map();
  const loadedFence = new Map();
  const savingStale = new Set();
  for (const { event, slot, fence, at, key, n } of journal.toSorted((a, b) => a.at - b.at)) {
    const tenure = `${slot}/${fence}`;
    const stale = fence < loadedFence.get(slot);
    if (event === 'loaded' && !stale) loadedFence.set(slot, fence);
    if (event === 'saving' && stale) savingStale.add(tenure);
    if (event === 'saved' && savingStale.has(tenure)) found.push(`a stale save of ${tenure} was accepted`);
    if (event !== 'start') continue;
    if (stale || at > lostAt.get(tenure)) found.push(`call ${n} started after ${tenure} was lost`);
    else if (fence !== loadedFence.get(slot)) found.push(`call ${n} started before ${tenure} was loaded`);
    if (runs.has(n)) found.push(`call ${n} ran twice`);
    runs.set(n, true);
    if (outcomes[n] !== 'ok') continue;
    if (n < lastOfKey.get(key)) found.push(`call ${n} ran after call ${lastOfKey.get(key)}`);
    lastOfKey.set(key, n);
  }
  for (const [n, outcome] of outcomes.entries()) {
    if (outcome === 'ok' && !runs.has(n)) found.push(`call ${n} succeeded without running`);
    if (outcome.outcome === 'not-executed' && runs.has(n)) found.push(`call ${n} ran, and was said not to`);
  }
  return found;
}
