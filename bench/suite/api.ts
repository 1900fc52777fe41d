/** What every library under test offers its callers. */

/** Twenty values in five structs. */
export interface Order {
  id: number;
  placedAt: number;
  status: string;
  paid: boolean;
  note: string;
  customer: {
    id: number;
    name: string;
    email: string;
    vip: boolean;
    address: { street: string; city: string; zip: string; country: string };
  };
  item: { sku: string; quantity: number; price: number; weight: number };
  totals: { net: number; tax: number; gross: number };
}

export interface Api {
  inc(value: number): Promise<number>;
  echo(text: string): Promise<string>;
  order(order: Order): Promise<Order>;
  bytes(bytes: Uint8Array): Promise<Uint8Array>;
}

/** For the workloads that compare shardrpc with itself. */
export interface OwnApi extends Api {
  incKeyed(value: number): Promise<number>;
  compute(seed: number, steps: number): Promise<number>;
}

export interface Peer {
  /** Listens on loopback, and resolves to the port. */
  serve(): Promise<number>;
  /** Makes one connection. */
  connect(port: number): Promise<Partial<OwnApi>>;
}
