import { implement } from '../../lib/index.js';
import { Values } from './contract.js';
import handlers from './plain-handlers.js';

export default implement(Values, handlers);
