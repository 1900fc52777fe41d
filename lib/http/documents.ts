import type { Directory } from '../dispatch/directory.js';
import type { HeaderList } from '../transport/http/exchange.js';
import type { NamedContract } from './openapi/document.js';

export interface Document {
  readonly headers: HeaderList;
  readonly text: string;
}

// What a GET is answered with may be for one principal alone, and a browser must not guess its type.
const PRIVATE: HeaderList = ['cache-control', 'no-store', 'x-content-type-options', 'nosniff'];
export const PRIVATE_JSON: HeaderList = ['content-type', 'application/json', ...PRIVATE];

/** What a server says of itself over HTTP: its OpenAPI document, and the page that shows that. */
export class Documents {
  private built: { readonly objects: readonly NamedContract[]; readonly document: object } | undefined;
  private written: { readonly prefix: string; readonly text: string } | undefined;

  constructor(
    private readonly directory: Directory<unknown>,
    private readonly authenticates: boolean,
  ) {}

  /** @param name The path after the base. */
  has(name: string | undefined): boolean {
    return name === '' || name === 'openapi.json';
  }

  /** @param prefix The path that the methods' paths follow, as the client has it. */
  async get(name: string, prefix: string): Promise<Document> {
    if (name !== '') return { headers: PRIVATE_JSON, text: await this.openApi(prefix) };
    const { PAGE, PAGE_POLICY } = await import('./page/page.js');
    const headers = ['content-type', 'text/html; charset=utf-8', 'content-security-policy', PAGE_POLICY];
    return { headers: [...headers, ...PRIVATE], text: PAGE };
  }

  private async openApi(prefix: string): Promise<string> {
    const { openApiOf } = await import('./openapi/document.js');
    const { listings } = this.directory;
    if (
      this.built?.objects.length !== listings.size ||
      this.built.objects.some(([name, contract]) => listings.get(name)?.service !== contract)
    ) {
      const objects = Array.from(listings, ([name, { service }]) => [name, service] as const);
      this.built = { objects, document: openApiOf(objects, { authenticates: this.authenticates }) };
      this.written = undefined;
    }
    if (this.written?.prefix !== prefix) {
      // Braces would make a variable, and two slashes a host.
      const url = prefix.replace(/[{}\\]/g, encodeURIComponent).replace(/^(?=\/\/)/, '/.') || '/';
      this.written = { prefix, text: JSON.stringify({ ...this.built.document, servers: [{ url }] }) };
    }
    return this.written.text;
  }
}
