/** The same handlers without `implement`, so that a shard has to find their contract. */
import { deskHandlers } from './desk.js';

export default ({ data }) => deskHandlers(data);
