import { connect, RpcError } from '../../lib/index.js';
import { DatabaseError, SECRET } from './shop.js';

export default async ({ args: [how], metadata, context }, next) => {
  if (how === 'uncloneable') context.principal.can = () => true;
  if (how === 'deny') throw new RpcError('PERMISSION_DENIED', 'not-executed', 'only for staff');
  if (how === 'guard') throw new DatabaseError();
  if (how === 'inner call') await connect(`unix:${metadata.folder}/${SECRET}`);
  return next();
};
