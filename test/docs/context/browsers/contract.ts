export { Counter } from '../contracts.js';
