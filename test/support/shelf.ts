import { newCells } from '../fixtures/lab.js';
import handlers from '../fixtures/shelf-handlers.js';
import { Shelf } from '../fixtures/shelf.js';
import { newServer } from './harness.js';

const SHELF_MODULE = new URL('../fixtures/shelf-handlers.ts', import.meta.url);

export async function startShelf(test, place, dialect = 'native') {
  const [server, cells] = [newServer(test, { shards: 1 }), newCells()];
  if (place === 'mount') server.mount(Shelf, SHELF_MODULE, { data: cells });
  else server.bind(Shelf, handlers({ data: cells }));
  return { server, cells, ...(await server.listen(0, { dialect })) };
}
