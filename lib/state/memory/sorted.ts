/** A list in the order of `compare`, in which no two items are equal. */
export class SortedList<Item> {
  readonly items: Item[] = [];

  constructor(private readonly compare: (one: Item, other: Item) => number) {}

  /** Where the item is, or would go. */
  indexOf(item: Item): number {
    let [low, high] = [0, this.items.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.compare(this.items[middle], item) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  add(item: Item): void {
    this.items.splice(this.indexOf(item), 0, item);
  }

  /** The item must be in it. */
  remove(item: Item): void {
    this.items.splice(this.indexOf(item), 1);
  }
}

/** The value under a key, which is made if there is none. */
export function obtain<Key, Value>(map: Map<Key, Value>, key: Key, create: () => Value): Value {
  return map.get(key) ?? map.set(key, create()).get(key)!;
}
