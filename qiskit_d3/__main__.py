from qiskit_d3.cli import main

if __name__ == "__main__":
    main()
