import { implement, method, service, t } from 'shardrpc';
import handlers from '../handlers.js';
import { contractWith } from './shardrpc-contract.js';

export const Bench = contractWith({ method, service, t });

export default implement(Bench, handlers);
