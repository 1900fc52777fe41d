export { default } from '../../state/account.js';
