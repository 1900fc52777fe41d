/** The same handlers without `implement`, so that a shard has to rebuild their contract. */
import { deskHandlers } from './desk.js';

export default ({ data }) => deskHandlers(data);
