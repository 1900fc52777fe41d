export interface Linked<Call> {
  previous: Call | undefined;
  next: Call | undefined;
}

/** A list through the calls themselves. A call is in at most one. */
export class CallQueue<Call extends Linked<Call>> {
  first: Call | undefined = undefined;
  last: Call | undefined = undefined;
  size = 0;

  push(call: Call): void {
    call.previous = this.last;
    if (this.last === undefined) this.first = call;
    else this.last.next = call;
    this.last = call;
    this.size++;
  }

  remove(call: Call): void {
    const { previous, next } = call;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    call.previous = call.next = undefined;
    this.size--;
  }

  takeAll(): Call[] {
    const calls: Call[] = [];
    while (this.first !== undefined) {
      calls.push(this.first);
      this.remove(this.first);
    }
    return calls;
  }
}
