import type { Directory } from '../dispatch/directory.js';
import type { HeaderList } from '../transport/http/exchange.js';

export interface Document {
  readonly headers: HeaderList;
  readonly text: string;
}

/** What a server says of itself over HTTP: its OpenAPI document, and the page that shows that. */
export class Documents {
  constructor(
    private readonly directory: Directory<unknown>,
    private readonly authenticates: boolean,
  ) {}

  /** @param name The path after the base. */
  has(name: string | undefined): boolean {
    return name === '' || name === 'openapi.json';
  }

  /** @param prefix The path that the methods' paths follow, as the client has it. */
  get(name: string, prefix: string): Promise<Document> {
    const text = JSON.stringify([name, prefix, this.authenticates, [...this.directory.listings.keys()]]);
    return Promise.resolve({ headers: ['content-type', 'application/json'], text });
  }
}
