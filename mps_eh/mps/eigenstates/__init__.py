"""The entanglement eigenstates xi: of a finite cut, of one bond, or uniform."""
