import { implement } from 'shardrpc';
import { AudioPlayer } from './audio-player.js';
import { Player } from './contract.js';

export default implement(Player, new AudioPlayer());
