/** The OpenAPI document of some contracts. A server and `shardrpc gen` both make theirs here. */
import { createHash } from 'node:crypto';
import { Reflection } from '../../contract/reflection.js';
import type { Method, Service } from '../../contract/service.js';
import { describe } from '../../contract/signature.js';
import { httpFormOf } from '../form.js';
import { descriptionOf } from './comment.js';
import { HEADERS, Operations } from './operations.js';
import { Schemas } from './schemas.js';

export type NamedContract = readonly [name: string, contract: Service];

export interface DocumentOptions {
  /** By default the name of the only object. */
  readonly title?: string;
  /** `undefined` where that is not known. */
  readonly authenticates: boolean | undefined;
}

const BEARER = {
  type: 'http',
  scheme: 'bearer',
  description: 'The server gets the token as its credentials.',
};

/** Clients remove an empty segment or one of dots from a URL, and none can encode a lone surrogate. */
function fitsPath(name: string): boolean {
  return !/^\.{0,2}$/.test(name) && name.isWellFormed();
}

function isListed([name, method]: [string, Method]): boolean {
  return fitsPath(name) && !method.internal && httpFormOf(describe(method).signature).refusal === undefined;
}

/** Its server is `/`. The order of `objects` makes no difference. */
export function openApiOf(
  objects: readonly NamedContract[],
  { title, authenticates }: DocumentOptions,
): object {
  const listed = objects
    .filter(([name, contract]) => fitsPath(name) && contract !== Reflection)
    .map(([name, contract]) => ({
      name,
      contract,
      methods: Object.entries(contract.methods).filter(isListed),
    }))
    .filter(({ methods }) => methods.length > 0)
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const schemas = new Schemas();
  const operations = new Operations(schemas);
  const paths = listed.flatMap(({ name, contract, methods }) =>
    methods.map(([method]): [string, object] => [
      `/${encodeURIComponent(name)}/${encodeURIComponent(method)}`,
      operations.of(name, contract, method),
    ]),
  );
  const api = {
    tags: listed.map(({ name, contract }) => ({ name, description: descriptionOf(contract.doc) })),
    paths: Object.fromEntries(paths),
  };
  const components = { schemas: schemas.components(), parameters: HEADERS };
  // Contracts have no version, so the document has one that changes when they do.
  const version = createHash('sha256')
    .update(JSON.stringify([api, components]))
    .digest('hex')
    .slice(0, 12);
  return {
    openapi: '3.1.0',
    info: { title: title ?? (listed.length === 1 ? listed[0].name : 'shardrpc'), version },
    servers: [{ url: '/' }],
    security: authenticates === false ? [] : [{ bearer: [] }, ...(authenticates ? [] : [{}])],
    ...api,
    components: { ...components, securitySchemes: authenticates === false ? undefined : { bearer: BEARER } },
  };
}
