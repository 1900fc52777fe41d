import { type AsyncContext, asyncContexts } from '../session/async-context.js';

/**
 * The async contexts that have passed one object to a peer. The peer has one stub for it however often it was passed,
 * so a call on that stub does not say which passing it belongs to.
 */
export class PassingContexts {
  /** Those of the messages that have not settled. */
  private readonly unsettled = new Set<AsyncContext>();
  private latest = asyncContexts.root;

  /** Where a call on the object runs. If it could belong to several calls, it gets the context of none. */
  get current(): AsyncContext {
    const { unsettled } = this;
    if (unsettled.size > 1) return asyncContexts.root;
    for (const only of unsettled) return only;
    return this.latest;
  }

  begin(context: AsyncContext): void {
    this.unsettled.add(context);
    this.latest = context;
  }

  end(context: AsyncContext): void {
    this.unsettled.delete(context);
  }
}
