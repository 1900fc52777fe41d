import { implement, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { handlers, Notes, schemas } from './notes.js';

const FORMS = {
  object: () => implement(Notes, handlers, { schemas }),
  function: () => implement(Notes, async () => handlers, { schemas }),
  stateful: () => stateful(Notes, { state: t.u32, initial: () => 0, handlers, schemas }),
  plain: () => handlers,
  'no schemas': () => implement(Notes, handlers),
  'stateful without schemas': () => stateful(Notes, { state: t.u32, initial: () => 0, handlers }),
  nested: () => implement(Notes, () => implement(Notes, handlers) as never, { schemas }),
};

export default ({ data }) => FORMS[data]();
